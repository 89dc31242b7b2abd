"""Sources of draws that give smaller errors than independent draws from the model do."""
