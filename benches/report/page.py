"""Putting new sections into an earlier page."""

import re
import textwrap


def merged(head: str, sections: list[str], earlier: str) -> str:
    """Each section replaces the one with its title, or else follows the new one before it."""
    old, new = _by_title(re.split(r"^(?=## )", earlier, flags=re.M)[1:]), _by_title(sections)
    titles, place = list(old), 0
    for title in new:
        if title not in titles:
            titles.insert(place, title)
        place = titles.index(title) + 1
    if kept := [title for title in old if title not in new]:
        note = f"These sections are from an earlier run: {'; '.join(kept)}."
        head += f"\n{textwrap.fill(note, 100)}\n"
    return "\n".join([head, *(new.get(title) or old[title] for title in titles)])


def _by_title(sections: list[str]) -> dict[str, str]:
    return {at.partition("\n")[0].removeprefix("## "): at.rstrip() + "\n" for at in sections}
