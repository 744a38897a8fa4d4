"""Each source's format, recognised by content and described on top of the one table reader."""
