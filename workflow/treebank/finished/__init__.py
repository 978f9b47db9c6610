"""What users do with a finished bank: open it in Python, score it, export it and weigh it."""
