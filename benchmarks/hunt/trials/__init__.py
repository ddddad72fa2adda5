"""Each module here sets some functions of symalloc against an independent method."""
