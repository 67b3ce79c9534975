"""Curve fits that say when they have found nothing."""
