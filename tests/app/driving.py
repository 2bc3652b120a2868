"""A server of the test's own on loopback, and the page in a browser as a user works it."""

import json
import threading
import time
from contextlib import contextmanager

from grand.app.serving import listening

KEYS = {"Tab": 9, "Enter": 13, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40}
IDLE = "document.body.getAttribute('aria-busy') === 'false'"


@contextmanager
def served(file=None):
    with listening(0, file) as server:
        thread = threading.Thread(target=server.run)
        thread.start()
        try:
            yield server
        finally:
            server.should_exit = True
            thread.join()


class User:
    def __init__(self, browser, address, width=1280):
        self.browser, self.value = browser, browser.value
        browser.open(address, width)
        self.wait(IDLE)

    def run(self, script):
        """The value of an expression, once any promise that it gives is kept."""
        answer = self.browser.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def wait(self, condition):
        assert self.run(
            "new Promise(done => { const end = Date.now() + 110000; const look = () => "
            f"({condition}) ? done(true) : Date.now() > end ? done(false) : setTimeout(look, 5); look() }})"
        ), condition

    @contextmanager
    def answered(self):
        """Wait for the page to start work on what is done inside, and to finish it."""
        self.run("document.body.removeAttribute('aria-busy')")
        yield
        self.wait(IDLE)

    def text(self, selector):
        return self.run(f"document.querySelector({json.dumps(selector)}).innerText")

    def figure(self, key):
        return float(self.run(f"document.getElementById('card-{key}').dataset.value"))

    def staff(self):
        return self.run("[...document.querySelectorAll('#slots input')].map(input => input.valueAsNumber)")

    def box(self, selector):
        return self.run(
            f"{{ const e = document.querySelector({json.dumps(selector)}); e.scrollIntoView({{block: 'center'}}); "
            "e.getBoundingClientRect().toJSON() }"
        )

    def drag(self, selector, *points):
        """Each point is a share of the element's width and of its height."""
        box = self.box(selector)
        kinds = ["mousePressed", *["mouseMoved"] * (len(points) - 1), "mouseReleased"]
        for kind, (across, down) in zip(kinds, [*points, points[-1]], strict=True):
            x, y = box["x"] + across * box["width"], box["y"] + down * box["height"]
            self.browser.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def click(self, selector):
        self.drag(selector, (0.5, 0.5))

    def press(self, *keys):
        for key in keys:
            text = {"text": "\r"} if key == "Enter" else {}
            self.browser.call(
                "Input.dispatchKeyEvent", type="keyDown", key=key, windowsVirtualKeyCode=KEYS[key], **text
            )
            self.browser.call(
                "Input.dispatchKeyEvent", type="keyUp", key=key, windowsVirtualKeyCode=KEYS[key]
            )

    def type(self, selector, text):
        with self.answered():
            self.run(f"{{ const e = document.querySelector({json.dumps(selector)}); e.focus(); e.select() }}")
            self.browser.call("Input.insertText", text=text)
            self.press("Tab")

    def upload(self, path, into="file"):
        with self.answered():
            found = self.browser.call("Runtime.evaluate", expression=f"document.getElementById('{into}')")
            self.browser.call(
                "DOM.setFileInputFiles", files=[str(path)], objectId=found["result"]["objectId"]
            )

    def example(self, name):
        with self.answered():
            self.run(
                f"{{ const e = document.getElementById('example'); e.value = '{name}'; "
                "e.dispatchEvent(new Event('change')) }"
            )

    def download(self, form, path):
        """The browser gives the file its own name, that of `path`, once it is whole."""
        self.browser.call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(path.parent))
        self.click(f"[data-download={form}]")
        for _ in range(2000):
            if path.exists():
                return path
            time.sleep(0.05)
        raise AssertionError(f"No {path.name} came. {self.text('#error')} {self.browser.complaints()}")
