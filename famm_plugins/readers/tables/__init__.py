"""Text files and workbooks: tables that people lay out, and cells that they spell."""
