---
encoding: utf8
default_branch: main
