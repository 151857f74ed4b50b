"""What the default method costs on a plain function, question by question."""
