"""A QuickFIX initiator that follows docs/certification.md, with validation on.

Usage: quickfix_member.py PORT VERSION DICTIONARIES FOLDER
"""

import os
import sys
import threading
from itertools import count
from pathlib import Path

import quickfix as fix

PORT, VERSION, DICTIONARIES, FOLDER = sys.argv[1:]
VERSIONS = {
    "4.2": f"BeginString=FIX.4.2\nDataDictionary={DICTIONARIES}/FIX42.xml",
    "4.4": f"BeginString=FIX.4.4\nDataDictionary={DICTIONARIES}/FIX44.xml",
    "5.0sp2": "BeginString=FIXT.1.1\nDefaultApplVerID=FIX.5.0SP2\n"
    f"TransportDataDictionary={DICTIONARIES}/FIXT11.xml\n"
    f"AppDataDictionary={DICTIONARIES}/FIX50SP2.xml",
}
SETTINGS = f"""[DEFAULT]
ConnectionType=initiator
ReconnectInterval=1
[SESSION]
{VERSIONS[VERSION]}
SenderCompID=MMA
TargetCompID=PHLX
SocketConnectHost=127.0.0.1
SocketConnectPort={PORT}
HeartBtInt=30
StartTime=00:00:00
EndTime=00:00:00
NonStopSession=Y
UseDataDictionary=Y
ValidateFieldsOutOfOrder=Y
ValidateUserDefinedFields=Y
"""


def filled(target, fields):
    for tag, value in fields.items():
        target.setField(tag, str(value))
    return target


def group(count_tag, fields):
    order = fix.IntArray(len(fields) + 1)
    for place, tag in enumerate([*fields, 0]):
        order[place] = tag
    return filled(fix.Group(count_tag, next(iter(fields)), order), fields)


class Member(fix.Application):
    def __init__(self):
        super().__init__()
        self.classes, self.ids, self.over, self.gone = {}, count(1), False, threading.Event()

    def onCreate(self, session):
        self.session = fix.SessionID()
        self.session.fromString(session.toString())

    def onLogon(self, session):
        if not self.classes and VERSION == "4.2":
            self.send("c", {320: "LIST", 321: 3})
        elif not self.classes:
            self.send("x", {320: "LIST", 559: 4})

    def onLogout(self, session):
        if self.over:
            self.gone.set()

    def toAdmin(self, message, session):
        pass

    fromAdmin = toApp = toAdmin

    def fromApp(self, message, session):
        kind = message.getHeader().getField(35)
        pairs = [part.split("=", 1) for part in message.toString().split("\x01")[:-1]]
        if kind in ("y", "d"):
            roots, series = ([value for tag, value in pairs if tag == own] for own in ("55", "48"))
            self.classes |= zip(series, roots, strict=True)
        elif kind == "8":
            sides = {132: "1.00", 133: "1.20", 134: 10, 135: 10}
            self.send("S", {117: next(self.ids), 55: message.getField(48)} | sides)
        elif kind == "f" and message.getField(326) == "3":
            self.quote()
        elif kind == "B":
            self.obey(dict(term.split("=") for term in message.getField(148).split()))

    def obey(self, terms):
        action, cancel = terms["action"], {117: next(self.ids)}
        self.over = action == "done"
        if action == "mass_quote":
            self.provoke_rejections()
        if action in ("mass_quote", "quote"):
            self.quote()
        elif action == "cancel_series":
            self.send("Z", cancel | {298: 1}, [group(295, {55: terms["series"]})])
        elif action == "cancel_class":
            self.send("Z", cancel | {298: 3}, [group(295, {55: terms["class"]})])
        elif action == "cancel_all":
            self.send("Z", cancel | {298: 4})

    def provoke_rejections(self):
        """So that the dictionary sees each kind of answer."""
        unlisted = "NONE300118C00050000"
        self.send("S", {117: next(self.ids), 55: unlisted, 132: 1, 134: 1})
        self.quote({unlisted: "NONE"})
        self.quote(self.classes | {unlisted: "NONE"})

    def quote(self, classes=None):
        sets = []
        for number, (series, root) in enumerate((classes or self.classes).items()):
            sets.append(group(296, {302: number, 311: root, 304: 1, 295: 0}))
            sides = {132: "1.00", 133: "1.20", 134: 10, 135: 10}
            sets[-1].addGroup(group(295, {299: 1, 55: series} | sides))
        self.send("i", {117: next(self.ids)}, sets)

    def send(self, kind, fields, groups=()):
        message = filled(fix.Message(), fields)
        filled(message.getHeader(), {35: kind, 50: "DESK1"})
        for one in groups:
            message.addGroup(one)
        fix.Session.sendToTarget(message, self.session)


path = Path(FOLDER, "initiator.cfg")
path.write_text(SETTINGS)
member, store, settings = Member(), fix.MemoryStoreFactory(), fix.SessionSettings(str(path))
initiator = fix.SocketInitiator(member, store, settings)
initiator.start()
os._exit(0 if member.gone.wait(120) else 1)  # the binding can crash as it is torn down
