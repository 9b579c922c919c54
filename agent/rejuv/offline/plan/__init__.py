"""`rejuv plan`: one model from a file to an answer, as text, JSON and a chart."""
