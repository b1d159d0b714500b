"""Writes images/tutorial.png: the top of the report that the tutorial's own files and commands give.

It needs ngspice, Chromium and its driver. The run's output is printed, to compare with what the tutorial shows.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

DOCS = Path(__file__).parent
#: The size of the browser's window, in pixels. It holds the opening, the best design and the plot of progress.
WINDOW = "1200,1290"


def run_tutorial(folder):
    """Returns the report."""
    text = (DOCS / "tutorial.md").read_text("utf-8")
    for name, content in re.findall(r"Save this as `(\S+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (folder / name).write_text(content, "utf-8")
    for command in ("run", "report"):
        subprocess.run([sys.executable, "-m", "ckopt", command, "study.toml"], cwd=folder, check=True)
    return folder / "study.html"


def photograph(page, picture):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless=new", "hide-scrollbars", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:  # Chromium refuses to run as root with its sandbox.
        options.add_argument("--no-sandbox")
    options.add_argument(f"--window-size={WINDOW}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.get(page.as_uri())
        WebDriverWait(browser, 60).until(lambda _: browser.find_elements("css selector", ".main-svg .point"))
        browser.save_screenshot(picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "filter"  # The report takes its title from the folder.
        folder.mkdir()
        photograph(run_tutorial(folder), DOCS / "images" / "tutorial.png")
