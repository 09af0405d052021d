"""What every plot is drawn with. Only these and the files named ``*_plot.py`` import matplotlib."""
