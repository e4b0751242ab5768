"""How each question is told. A module owns one question's words and pictures."""
