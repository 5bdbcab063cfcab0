from .draw import sample as sample
