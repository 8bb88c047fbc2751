"""The paper's study of dynamic prices."""
