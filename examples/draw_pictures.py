"""Draws six pictures, and altered copies of three, to try deduplication on.

pip install pillow
python examples/draw_pictures.py pictures
"""

import argparse
import random
from pathlib import Path

from PIL import Image, ImageDraw, ImageEnhance


def picture(seed: int) -> Image.Image:
    """Discs of random places, sizes and colours."""
    draws, image = random.Random(seed), Image.new("RGB", (256, 256), "white")
    for _ in range(30):
        x, y, red, green, blue = (int(256 * draws.random()) for _ in range(5))
        ImageDraw.Draw(image).circle((x, y), 15 + 40 * draws.random(), (red, green, blue))
    return image


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="it is made if absent")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for seed, name in enumerate("abcdef"):
        picture(seed).save(folder / f"{name}.png")
    picture(0).resize((96, 96)).save(folder / "a-small.png")
    picture(1).resize((200, 200)).save(folder / "b-lossy.jpg", quality=20)
    ImageEnhance.Brightness(picture(2).resize((128, 128))).enhance(0.8).save(folder / "c-dark.png")
    print(f"drew 9 pictures in {folder}")


if __name__ == "__main__":
    main()
