"""The bigraphical Matérn–Whittle process of Dey, Manna and Geoga, on plain arrays."""
