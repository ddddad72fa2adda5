"""Two ways to differentiate an optimum: by linearising its conditions, and, where that fails, by solving again."""
