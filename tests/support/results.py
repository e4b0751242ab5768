def answer(result):
    """All of a result that must be the same to the bit. Timing, waste and reuse describe the run, not the answer."""
    data = result.to_dict()
    del data["timing"], data["discarded"], data["reused"]
    return data | {"systems": {name: values.tobytes() for name, values in result.systems.items()}}


def assumed(result):
    """The codes of a claim's assumptions, but for the one about rare events that every claim states."""
    return [each["code"] for each in result.guarantee["assumption_codes"] if each["code"] != "no_rare_events"]
