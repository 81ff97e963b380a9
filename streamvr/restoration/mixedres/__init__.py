"""Mixed-resolution video: whole key frames with small frames between them, and the way back."""
