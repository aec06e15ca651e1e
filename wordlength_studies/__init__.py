"""Wordlength studies, one a file, written on the public interface of fxdsp."""
