"""The layouts in which labs' software saves its data, one module for each."""
