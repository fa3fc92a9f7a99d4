"""Makes a SQL condition on text columns mean what it says.

The values of CSV and JSON are text. Spark would put '9' after '10', and compare '5.5' with 5 by failing or, with
ANSI mode off, by dropping the fraction. So the condition's comparisons are found, Spark is asked for the types of
their sides, and text is read as a number where one is meant. Spark Connect has no parser to lend, hence the tokens.
"""

import re
from collections.abc import Iterator

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from spark_sketches.errors import argument
from spark_sketches.inputs.doubts import NULL_WORD
from spark_sketches.inputs.numbers import EXACT, NUMBER, number, number_or_null
from spark_sketches.spark_support.names import candidates
from spark_sketches.spark_support.nested import path_sql, split_path
from spark_sketches.spark_support.sql import fail, identifier, literal, matches, shown

_NAME = r"(?:`(?:[^`]|``)+`|[^\W\d]\w*)"
_PATH = re.compile(rf"{_NAME}(?:\.{_NAME})*")
_TOKEN = re.compile(
    r"""--[^\n]*|/\*.*?\*/|\$\{[^}]*\}|[rRxX]'[^']*'|[rR]"[^"]*"|(?:'(?:[^'\\]|\\.)*')+|(?:"(?:[^"\\]|\\.)*")+"""
    rf"|{_PATH.pattern}|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*|[<>=!]+|->|\|\||::|\S",
    re.DOTALL,
)
_BOUNDARIES = ("AND", "OR", "NOT", "!", "CASE", "WHEN", "THEN", "ELSE", "END", "IS", "AS", ",")
_ORDERINGS = ("<", "<=", ">", ">=", "!<", "!>")
_EQUALITIES = ("=", "==", "<=>", "!=", "<>")
_COMPARISONS = (*_ORDERINGS, *_EQUALITIES, "BETWEEN", "IN")
_ARITHMETIC = {"*": "DOUBLE", "/": "DOUBLE", "+": EXACT, "-": EXACT, "%": EXACT, "DIV": EXACT}
_BEFORE_OPERANDS = {*_BOUNDARIES, *_COMPARISONS, *_ARITHMETIC, "(", "||"} - {"END"}
_DOUBLE_DIGITS = 15
_LETTER = r"\p{L}"

_ISO_DATE = r"^\d{4}-\d\d(?:-\d\d|$)"
_YEAR_LAST = (
    r"^\s*(?:\d\d?[./-]\d\d?[./-]|\d\d?[ /-]\p{L}{3,9}[ /-]|\p{L}{3,9}\.? \d\d?,? )(?:19|20)\d\d(?!\d)"
)
_OTHER_DATE = _YEAR_LAST + r"|^\s*(?:\d{4}[./]\d\d?[./]\d|\d\d?/\d\d?/\d\d\b|\d{8,19}(?:\.\d+(?:E\d+)?)?$)"
# Such as 12,5 or $1,200: meant as a number, and not one to Spark.
_DRESSED_NUMBER = r"^\s*[-+]?(?:\p{Sc}\s?\d[\d.,]*|\d[\d.,]*\s?[%\p{Sc}]|\d[\d.\s\u00a0]*,\d[\d.,]*)\s*$"


def as_intended(df: DataFrame, condition: str) -> str:
    """The condition, with text read as numbers where they are meant, and paths like ``user.id`` followed."""
    tokens = [token for token in _TOKEN.findall(condition) if not token.startswith(("--", "/*"))]
    try:
        df.where(condition).schema  # noqa: B018
    except ParseException:
        raise  # in the user's own words, before any of them is moved
    except AnalysisException:
        pass  # It may be about a path, which is still to be followed.
    rewriter = _Rewriter(df)
    rewritten = rewriter.group(iter(_bracketed(tokens, df.columns)))
    return rewritten if rewriter.has_changed else condition


class _Rewriter:
    def __init__(self, df: DataFrame) -> None:
        self._df = df
        self._text_columns: dict[str, str] = {}  # the SQL of each, and its name as written
        self.has_changed = False

    def group(self, tokens: Iterator[str]) -> str:
        """Takes tokens up to the parenthesis that closes their group. An inner group becomes one word."""
        words: list[str] = []
        for token in tokens:
            if token == ")":
                break
            # A subquery or a lambda has names of its own.
            if token == "->" or token.upper() in ("SELECT", "WITH", "VALUES"):
                return " ".join([*words, token, *_up_to_closing(tokens)])
            words.append(f"({self.group(tokens)})" if token == "(" else token)
        calls = [following.startswith(("(", "'")) for following in [*words[1:], ""]]  # as day(x), DATE'...'
        words = [word if is_call else self._column(word) for word, is_call in zip(words, calls, strict=False)]
        return " ".join(self._predicate(each) for each in _predicates(words))

    def _column(self, word: str) -> str:
        if not _PATH.fullmatch(word):
            return word
        name = ".".join(re.sub("`(`?)", r"\1", piece) for piece in re.findall(_NAME, word))
        names, value = self._df.columns, word
        if "." in name and candidates(names, name):
            value = identifier(candidates(names, name)[0])
        elif split_path(names, name) and self._type(word) is None:
            value = f"({path_sql(self._df, name)})"
        elif not (candidates(names, name) or split_path(names, name)):
            return word
        self.has_changed |= value != word
        if isinstance(self._type(value), T.StringType):
            self._text_columns[value] = name
        return value

    def _type(self, expression: str) -> T.DataType | None:
        try:
            return self._df.selectExpr(f"({expression})").schema[0].dataType
        except AnalysisException:
            return None  # If it is a mistake, the whole condition will show it.

    def _predicate(self, words: list[str]) -> str:
        upper = [word.upper() for word in words]
        at = next((index for index, word in enumerate(upper) if word in _COMPARISONS), 0)
        if not at or at == len(words) - 1:
            return self._operand(words)
        is_negated, operator = upper[at - 1] == "NOT", upper[at]
        left = self._operand(words[: at - is_negated])
        if operator == "BETWEEN" and "AND" in upper[at:]:
            middle = upper.index("AND", at)
            sides = [(">=", words[at + 1 : middle]), ("<=", words[middle + 1 :])]
        else:
            sides = [(operator, words[at + 1 :])]
        tests = [self._compared(left, each, self._operand(right)) for each, right in sides]
        if None in tests:
            return " ".join(
                words
            )  # It is no comparison, as in ARRAY<INT>, or is a mistake for Spark to tell of.
        return f"({'NOT' * is_negated} ({' AND '.join(map(str, tests))}))"

    def _operand(self, words: list[str]) -> str:
        """Reads as numbers the text columns that arithmetic is done on, unless it is on dates."""
        read = list(words)
        for index, word in enumerate(words):
            beside = {each.upper() for each in words[max(index - 1, 0) : index + 2]}
            ddl = next((ddl for sign, ddl in _ARITHMETIC.items() if sign in beside), None)
            if ddl and word in self._text_columns:
                read[index] = self._number(word, EXACT if {"%", "DIV"} & beside else ddl)
        if read != words and isinstance(self._type(" ".join(read)), T.NumericType):
            self.has_changed = True
            return " ".join(read)
        return " ".join(words)

    def _number(self, text: str, ddl: str) -> str:
        return number(f"({text})", ddl, self._name(text))

    def _name(self, text: str) -> str:
        return f"column {self._text_columns[text]!r}" if text in self._text_columns else "the condition"

    def _compared(self, left: str, operator: str, right: str) -> str | None:
        plain = f"({left} {operator} {right})"
        kinds = self._type(left), self._type(f"coalesce{right}" if operator == "IN" else right)
        if None in kinds:
            return None
        test = plain
        if all(isinstance(kind, T.StringType) for kind in kinds) and operator in _ORDERINGS:
            test = self._ordered_texts(left, operator, right)
        if test == plain:
            first = self._beside(left, right, kinds[1]) if isinstance(kinds[0], T.StringType) else left
            is_text = isinstance(kinds[1], T.StringType) and operator != "IN"
            test = f"({first} {operator} {self._beside(right, left, kinds[0]) if is_text else right})"
        if test != plain and operator not in _ORDERINGS and any(isinstance(k, T.NumericType) for k in kinds):
            # A word equals no number, so it need not be one.
            text = f"({left if isinstance(kinds[0], T.StringType) else right})"
            is_word = f"{matches(text, _LETTER)} AND NOT {matches(text, NUMBER)}"
            test = f"IF({is_word}, {operator in ('!=', '<>')}, {test})"
        self.has_changed |= test != plain
        return test

    def _beside(self, text: str, other: str, kind: T.DataType | None) -> str:
        """`text`, made fit to compare with `other`, whose type is `kind`."""
        if isinstance(kind, T.NumericType):
            is_long = isinstance(kind, T.LongType) or getattr(kind, "precision", 0) > _DOUBLE_DIGITS
            return self._number(text, EXACT if is_long else "DOUBLE")
        is_date = isinstance(kind, T.DateType | T.TimestampType | T.TimestampNTZType)
        if text in self._text_columns and (is_date or re.match(_ISO_DATE, _quoted_text(other.strip("()")))):
            return self._unless_date(text, _OTHER_DATE)
        return text

    def _unless_date(self, text: str, spelling: str) -> str:
        refusal = fail(
            "{value} in {name} is text that does not compare as a date. "
            "In the condition, read it with its pattern, as in to_date(day, 'd/M/yyyy').",
            value=shown(text),
            name=literal(self._name(text)),
        )
        return f"IF({matches(text, spelling)}, {refusal}, {text})"

    def _ordered_texts(self, left: str, operator: str, right: str) -> str:
        """Two columns compare as numbers if they hold them. A quoted number may mean either order."""
        sides = left, right
        columns = [side for side in sides if side in self._text_columns]
        quoted = next(filter(None, map(_quoted_text, sides)), "")
        if not columns or not (len(columns) == 2 or re.search(r"\d", quoted)) or re.match(_ISO_DATE, quoted):
            return f"({left} {operator} {right})"
        as_text = f" {operator} ".join(
            self._unless_date(side, _YEAR_LAST) if side in columns else side for side in sides
        )
        exact, rough = (
            f" {operator} ".join(number_or_null(side, ddl) for side in sides) for ddl in (EXACT, "DOUBLE")
        )
        is_near = " = ".join(number_or_null(side, "DOUBLE") for side in sides)
        as_numbers = f"IF({is_near}, coalesce({exact}, {rough}), {rough})"
        refusal = fail(
            "It is not clear whether {left} and {right} compare as text or as numbers. "
            f"Write a number without quotes and like 1234.5, give {{name}} a type in {argument('schema')}, "
            "or CAST it AS STRING in the condition.",
            left=shown(left),
            right=shown(right),
            name=literal(self._name(columns[0])),
        )
        is_dressed = " OR ".join(matches(side, _DRESSED_NUMBER) for side in sides)
        if quoted:
            is_unclear, answer = f"({as_numbers}) != ({as_text})", as_text
        else:
            is_missing = " OR ".join(matches(side, NULL_WORD) for side in sides)
            has_number = " OR ".join(matches(side, NUMBER) for side in sides)
            is_unclear, answer = f"({is_missing}) AND ({has_number})", f"coalesce({as_numbers}, {as_text})"
        is_absent = " OR ".join(f"{side} IS NULL" for side in sides)
        return f"CASE WHEN {is_absent} THEN NULL WHEN {is_dressed} OR {is_unclear} THEN {refusal} ELSE {answer} END"


def _bracketed(tokens: list[str], names: list[str]) -> Iterator[str]:
    """Puts each CASE in parentheses, and the whole before a closing one. A column may be called `case` or `end`."""
    depth = 0
    for previous, token, following in zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False):
        if token.upper() == "CASE" and (following.upper() == "WHEN" or not candidates(names, token)):
            depth += 1
            yield from ("(", token)
        elif token.upper() == "END" and depth and previous.upper() not in _BEFORE_OPERANDS:
            depth -= 1
            yield from (token, ")")
        else:
            yield identifier(token) if token.upper() in ("CASE", "END") else token
    yield ")"


def _quoted_text(word: str) -> str:
    """What is between the quotes of a string literal; nothing for any other word."""
    return word[1:-1] if re.fullmatch("'.*'|\".*\"", word, re.DOTALL) else ""


def _up_to_closing(tokens: Iterator[str]) -> Iterator[str]:
    depth = 0
    for token in tokens:
        depth += (token == "(") - (token == ")")
        if depth < 0:
            return
        yield token


def _predicates(words: list[str]) -> Iterator[list[str]]:
    """Cuts at the words that bind less tightly than a comparison, each of which comes out alone."""
    current: list[str] = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        seen = [each.upper() for each in current]
        ends_range = word.upper() == "AND" and "BETWEEN" in seen and "AND" not in seen
        negates = word.upper() == "NOT" and following.upper() in ("BETWEEN", "IN")
        if word.upper() in _BOUNDARIES and not ends_range and not negates:
            yield from (current, [word])
            current = []
        else:
            current.append(word)
    yield current
