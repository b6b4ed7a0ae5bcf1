"""Figures, tables for papers and the HTML report, all made from results alone."""
