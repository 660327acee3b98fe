"""Work that takes several fits, or looks at one from outside."""
