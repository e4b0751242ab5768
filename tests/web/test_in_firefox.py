"""Both upload forms in Firefox, driven over WebDriver BiDi. It is sealed in, since Firefox calls its maker at start."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from support.sealing import require, sealed
from support.serving import until
from websockets.sync.client import connect


class Tab:
    def __init__(self, socket):
        self.socket, self.sent = socket, 0
        self.call("session.new", capabilities={})
        self.context = self.call("browsingContext.create", type="tab")["context"]

    def call(self, method, **params):
        self.sent += 1
        self.socket.send(json.dumps({"id": self.sent, "method": method, "params": params}))
        while (answer := json.loads(self.socket.recv(120))).get("id") != self.sent:
            pass
        return answer.get("result", {})  # none while a page is loading

    def evaluate(self, expression):
        found = self.call("script.evaluate", expression=expression, target={"context": self.context}, awaitPromise=True)
        return found.get("result", {})

    def shows(self, text):
        until(lambda: text in self.evaluate("document.body.innerText").get("value", ""), 60, 0.2)

    def act(self, selector, action, words=""):
        """On the first element that `selector` finds with these words in it."""
        element = f"[...document.querySelectorAll({selector!r})].find((each) => each.textContent.includes({words!r}))"
        until(lambda: self.evaluate(f"Boolean({element})").get("value"), 60, 0.2)
        return self.evaluate(f"{element}{action}")

    def choose(self, selector, path):
        element = {"sharedId": self.act(selector, "")["sharedId"]}
        self.call("input.setFiles", context=self.context, element=element, files=[str(path)])


@contextmanager
def firefox(program, folder):
    log = folder / "firefox.log"
    with log.open("w") as output:
        command = [program, "--headless", "--no-remote", "--profile", folder, "--remote-debugging-port", "0"]
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        address = until(lambda: re.search(r"ws://\S+", log.read_text()))[0]
        with connect(f"{address}/session", proxy=None, max_size=None) as socket:
            yield Tab(socket)
    finally:
        process.kill()
        process.wait()


@pytest.mark.slow
@sealed
def test_both_upload_forms_read_a_mended_file_again(start_service, tmp_path):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    require(program, "Firefox")
    service, path = start_service(), tmp_path / "data.csv"
    (tmp_path / "profile").mkdir()
    with firefox(program, tmp_path / "profile") as tab:
        link = re.search(r"http\S+#code=\S+", service.output)[0]
        tab.call("browsingContext.navigate", context=tab.context, url=link)
        tab.shows("No jobs yet")
        tab.act("nav a", ".click()", "New job")
        tab.act("label", ".click()", "A table from a file")
        for mean in (9090, 1919):
            path.write_text(f"name,mean,sd\ntypo,{mean},1\nright,5000,1\n")
            tab.choose("input[name='systems.table']", path)
            tab.shows(str(mean))
        tab.act("[name='procedure.delta']", ".value = '1'")
        tab.act("button", ".click()", "Start the job")
        tab.shows("Choose right")

        tab.act("nav a", ".click()", "Screen data")
        tab.shows("Data file")
        tab.act("label", ".click()", "Lower is better")
        for low, high in (("ant", "bee"), ("cat", "dog")):
            path.write_text("system,value\n" + "".join(f"{low},1.{j}\n{high},9.{j}\n" for j in (1, 7, 4)))
            tab.choose("input[name=data]", path)
            tab.shows(high)
            tab.act("button.primary", ".click()", "Screen")
            tab.shows(f"1 of 2 systems: {low}")
