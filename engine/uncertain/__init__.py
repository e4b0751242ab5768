"""The stage that tries an answer in many worlds of its uncertain inputs, and what it concludes."""
