"""The paper's claims, figures and tables. Nothing in the library imports this."""
