"""What is measured, what is believed, how a design is judged, and the rules that it keeps."""
