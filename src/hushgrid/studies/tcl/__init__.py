"""The paper's study of heaters that follow a regulation signal."""
