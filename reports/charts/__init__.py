"""Pictures of a result, as data for the page and as Matplotlib panels. Matplotlib is loaded only to draw."""
