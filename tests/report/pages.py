"""A page as text, and studies whose results are given, so that no test depends on what the search proposes."""

import html
import json
import re

from ckopt import Optimizer


class Page:
    def __init__(self, opt, folder):
        opt.report(folder / "page.html")
        body, _, rest = (
            (folder / "page.html").read_text("utf-8").partition('<script type="application/json" id="data">')
        )
        self.data = json.loads(rest.partition("</script>")[0])
        self.found, self.sure, self.next = map(html.unescape, re.findall("<dd>(.*?)</dd>", body))
        self.sections = {
            name: " ".join(html.unescape(re.sub('<span class="exact">.*?</span>|<[^>]+>', " ", text)).split())
            for name, text in re.findall(r'(?s)<section id="(\w+)">(.*?)</section>', body)
        }


def observed(f, designs, space=None, **options):
    """A study of one input."""
    return surveyed(f, [[x] for x in designs], space or {"x": (0, 1)}, **options)


def surveyed(f, designs, space, **options):
    """`f` takes a design's values and returns its outputs, or None if the run fails."""
    opt, results = Optimizer(space, seed=0, **options), [f(*design) for design in designs]
    if all(results):
        opt.observe(designs, outputs=results)
        return opt
    for design, outputs in zip(designs, results, strict=True):
        opt.enqueue([design])
        if outputs:
            opt.tell(opt.ask(), outputs=outputs)
        else:
            opt.fail(opt.ask(), "chatter")
    return opt
