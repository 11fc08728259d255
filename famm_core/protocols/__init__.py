"""What plugins implement, a module for each kind."""

# A field declared as attrs.field(metadata=UNSAVED) is left out of saved models, and is None once loaded.
UNSAVED = {"famm_saved": False}
