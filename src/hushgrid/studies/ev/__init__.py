"""The paper's study of 40,000 cars."""
