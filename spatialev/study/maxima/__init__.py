"""Annual maxima by duration: from the input files, screened, and for one kind of window."""
