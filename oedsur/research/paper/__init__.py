"""The experiment of Yu and Anitescu (2019), and its figures."""
