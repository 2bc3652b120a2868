"""From a change of staff on the page to its redrawn charts, beside one solve of the same day.

python -m benchmarks.live_page [--data FOLDER]

Chromium and the server share the machine. Times are medians.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import grand
from benchmarks.cases import bank_day, source
from grand.files.scenario import Scenario, write_scenario
from tests.app.driving import IDLE, User, served
from tests.report.browser import find_chromium, running

ROUNDS = 21
# Ends once the frame with the new charts has been painted.
ONE_CHANGE = f"""new Promise(done => {{
  const start = performance.now();
  const painted = () => requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
  const watch = new MutationObserver(() => {IDLE} && (watch.disconnect(), painted()));
  watch.observe(document.body, {{attributes: true}});
  document.getElementById('staff-editor').dispatchEvent(new KeyboardEvent('keydown', {{key: 'ArrowUp'}}));
}})"""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path)
    data = parser.parse_args().data
    queue, pages, solves = bank_day(data), [], []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        write_scenario(Scenario(queue), file := Path(folder, "bank.toml"))
        with served(file) as server, running(find_chromium(), Path(folder, "profile")) as browser:
            user = User(browser, server.address)
            user.wait(f"document.getElementById('card-hours') && {IDLE}")
            user.box("#staff-editor")
            for _ in range(ROUNDS):
                pages.append(user.run(ONE_CHANGE))
                staffed, start = queue.replace(servers=user.staff()), time.perf_counter()
                grand.solve(staffed, within=1 / 3)
                solves.append(1000 * (time.perf_counter() - start))
    page, solve = statistics.median(pages), statistics.median(solves)
    print(f"The bank day ({source(data)}): {page:.0f} ms on the page, of which {solve:.0f} ms is one solve")
    print(f"The page adds {page - solve:.0f} ms")


if __name__ == "__main__":
    main()
