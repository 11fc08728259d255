"""From the text of a formula to term objects. Nothing in it is ever evaluated as code."""
