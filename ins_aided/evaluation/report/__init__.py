"""The scores for people: in words, tables, plots and pages."""
