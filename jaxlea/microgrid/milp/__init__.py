"""The site as a mixed-integer linear program, solved by HiGHS."""
