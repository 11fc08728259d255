"""What plugins implement, a module for each kind."""
