"""What plugins implement, a module for each kind."""

# As the metadata of an attrs field, it keeps the field out of saved models. It is None once loaded.
UNSAVED = {"famm_saved": False}
