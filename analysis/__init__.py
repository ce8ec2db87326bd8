"""Result files to stalls, intervals and reports."""
