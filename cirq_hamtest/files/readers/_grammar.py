"""The grammars of sums and of Python's literals, and the parser that runs them."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

# Terminals that start with _ carry no value. The lexers are those of _expressions and _literals.
SUMS = """
?start: sum
?sum: term
    | sum _PLUS term                -> add
    | sum _MINUS term               -> subtract
?term: product
    | _PLUS term
    | _MINUS term                   -> negate
?product: atom
    | TERM                          -> weighted
    | product _TIMES signed         -> multiply
    | product _OVER signed          -> divide
    | product operator              -> multiply
?signed: atom
    | _MINUS atom                   -> negate
?atom: NUMBER                       -> leaf
    | operator
?operator: PAULIS                   -> leaf
    | UNIT                          -> leaf
    | _OPEN sum _CLOSE
%declare TERM NUMBER PAULIS UNIT _PLUS _MINUS _TIMES _OVER _OPEN _CLOSE
"""

LITERALS = """
?start: items _COMMA?
?value: SCALAR                                  -> leaf
    | _SQUARE (items _COMMA?)? _END_SQUARE      -> sequence
    | _ROUND (items _COMMA)? _END_ROUND         -> sequence
    | _ROUND items _END_ROUND                   -> bracketed
    | _CURLY items _COMMA? _END_CURLY           -> sequence
    | _CURLY (pairs _COMMA?)? _END_CURLY        -> mapping
    | CALL (items _COMMA?)? _END_ROUND          -> call
?item: value
    | KEYWORD value                             -> keyword
items: item                                     -> first
    | items _COMMA item                         -> append
pair: value _COLON value
pairs: pair                                     -> first
    | pairs _COMMA pair                         -> append
%declare SCALAR CALL KEYWORD _COMMA _COLON
%declare _SQUARE _END_SQUARE _ROUND _END_ROUND _CURLY _END_CURLY
"""


class Token(NamedTuple):
    """A terminal, its text, and where it is."""

    type: str
    value: str
    start_pos: int
    line: int


class MisplacedError(Exception):
    """The grammar has no place for a token. If the text ended too soon, that is its last one."""

    def __init__(self, position: int, line: int, is_at_end: bool) -> None:
        self.position = position
        self.line = line
        self.is_at_end = is_at_end


def parse(grammar: str, actions: type, tokens: Iterable[Token]) -> Any:
    """Parses without recursion, and calls the method of `actions` that each rule names."""
    import lark  # Only now, so that importing the package does not pay for it.

    try:
        return _parser(grammar, actions).parse(itertools.starmap(lark.Token, tokens))
    except lark.UnexpectedToken as error:
        token = error.token
        raise MisplacedError(token.start_pos or 0, token.line or 1, token.type == "$END") from None


@functools.cache
def _parser(grammar: str, actions: type) -> Any:
    import lark

    class Given(lark.lexer.Lexer):
        """Passes on the tokens that it is given."""

        def __init__(self, configuration: Any) -> None:
            pass

        def lex(self, tokens: Any) -> Any:  # type: ignore[override]
            return tokens

    return lark.Lark(grammar, parser="lalr", lexer=Given, transformer=actions())
