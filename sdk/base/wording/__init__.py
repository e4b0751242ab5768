"""The one place where claims, warnings and notes are put into words.

Everything else makes a `Message` from a code and figures, such as `Message("rare_jumps", size=40.0)`, and never
builds, joins or searches a sentence. To add one, give its code a template in the file of its subject. A new subject is
a new file with a `TEMPLATES` dict, listed in `message.SUBJECTS`. A template that gives advice, or names
an argument or a command, is `phrases.Advised`.
"""

from shortlist.base.wording.message import Coded, Figure, Message, add_codes, dump, for_call, load, messages_of

__all__ = ["Coded", "Figure", "Message", "add_codes", "dump", "for_call", "load", "messages_of"]
