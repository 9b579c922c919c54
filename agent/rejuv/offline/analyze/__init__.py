"""`rejuv analyze`: judge recorded history, and say what to do about it."""
