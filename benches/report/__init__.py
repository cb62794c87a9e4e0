"""The results of the race as Markdown pages and plots.

`sections` turns results into tables, and `page` keeps those in the appendix. `summary` and `charts`
read nothing but the appendix, so the manual agrees with it even where its sections come from
several runs. `summary` and `page` import none of the peers.
"""
