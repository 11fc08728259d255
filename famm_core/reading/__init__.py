"""From files and other libraries' containers to plain variables."""
