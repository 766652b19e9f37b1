"""Finding where a function reads something from outside, and whether its text says what.

The cache may reuse a result only if it knows every file behind it. So a read counts as known only
in a few plain forms, and anything else is reported.
"""

import ast
import dis
import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Iterator
from types import CodeType, FunctionType

# How the usual libraries name their ways to read a file, a folder or the network.
_READING = re.compile(
    r"(?!load_state_dict$|loads$)"
    r"(open|.*_open|load.*|.*_load|read.*|.*read|.*_from_file|from_?file|from_pretrained|memmap"
    r"|genfromtxt|fromregex|safe_open|File|.*[a-z]File|InferenceSession|Interpreter|connect"
    r"|r?glob|iterdir|listdir|scandir|walk|exists|is_file|isfile|rd(record|samp|ann)|entries"
    r"|urlopen|urlretrieve|.*_download|download.*)$"
)
# With these, the code that runs is not known before it does.
_RUNNING = {"import_module", "run_path", "run_module", "spec_from_file_location", "CDLL"}
_RUNNING |= {"subprocess", "popen", "requests"}
_RUNNING_BUILTINS = {"exec", "eval", "__import__"}


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of a function, and of those that are defined inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions(constant)


def unknown_read(
    function: FunctionType, file_parameters: Collection[str], is_file: Callable[[object], bool]
) -> str | None:
    """Return the name of a call whose input is not known, if the function has one.

    Args:
        function: The function to search.
        file_parameters: The stage's parameters that name a file or folder which is hashed.
        is_file: Tells whether a constant or a global's value names a file which is hashed.
    """
    used = [
        (i.opname, i.argval) for i in instructions(function.__code__) if i.opcode in dis.hasname
    ]
    for operation, name in used:
        if name in _RUNNING or (name in _RUNNING_BUILTINS and operation == "LOAD_GLOBAL"):
            return str(name)
    reading = {
        name
        for operation, name in used
        if operation.startswith("LOAD") and _READING.match(name) and name not in file_parameters
    }
    if not reading:
        return None
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError):
        return min(reading)
    paths = _Paths(tree, function, file_parameters, is_file)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for name in sorted(reading):
        own = [call for call in calls if _called(call) == name]
        if not own or not all(paths.reads_known_file(call) or _only_writes(call) for call in own):
            return name
    return None


def _called(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _only_writes(call: ast.Call) -> bool:
    values = [*call.args[isinstance(call.func, ast.Name) :], *(k.value for k in call.keywords)]
    modes = [value.value for value in values if isinstance(value, ast.Constant)]
    return _called(call) == "open" and any(re.fullmatch("[wax][bt]?", str(m)) for m in modes)


class _Paths:
    """Judges the expressions of one function."""

    def __init__(
        self,
        tree: ast.AST,
        function: FunctionType,
        file_parameters: Collection[str],
        is_file: Callable[[object], bool],
    ) -> None:
        self._function, self._file_parameters, self._is_file = function, file_parameters, is_file
        stores = [
            n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        ]
        self._assigned: dict[str, ast.expr] = {}
        for node in ast.walk(tree):
            if isinstance(node, ast.Assign):
                target, value = node.targets[0], node.value
            elif isinstance(node, ast.withitem) and node.optional_vars:
                target, value = node.optional_vars, node.context_expr
            else:
                continue
            once = isinstance(target, ast.Name) and stores.count(target.id) == 1
            if once and ast.unparse(target) not in inspect.signature(function).parameters:
                self._assigned[ast.unparse(target)] = value

    def reads_known_file(self, call: ast.Call) -> bool:
        """Judge a call such as `np.load(path)` or `path.read_text()`."""
        receiver = [call.func.value] if isinstance(call.func, ast.Attribute) else []
        return any(map(self._is_known, [*call.args[:1], *receiver]))

    def _is_known(self, node: ast.expr) -> bool:
        match node:
            case ast.Attribute(value=ast.Name(id="self"), attr=name):
                return name in self._file_parameters
            case ast.Constant(value=text):
                return self._is_file(text)
            case ast.Name(id=name) if name in self._function.__code__.co_varnames:
                return name in self._assigned and self._is_known(self._assigned[name])
            case ast.Name(id=name):
                return self._is_file(self._function.__globals__.get(name))
            case ast.Call(args=[argument]) if _called(node) in ("Path", "str", "fspath"):
                return self._is_known(argument)
            case ast.Call() if _called(node) == "open":
                return self.reads_known_file(node)
            case ast.Call(func=method, args=[ast.Constant() as name]):
                return ast.unparse(method) == "Path(__file__).with_name" and self._is_known(name)
            case ast.BinOp(left=folder, op=ast.Div(), right=ast.Constant() as name):
                beside_code = ast.unparse(folder) == "Path(__file__).parent"
                return self._is_known(name if beside_code else folder)
        return False
