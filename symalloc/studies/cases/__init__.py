"""The cases into which symbols split a problem, so that a formula can be right in each and NaN outside them all."""
