"""The functions that an object file imports, read from its symbol table.

LLVM's linker ends the process at a symbol that it cannot find, and its code generator
adds calls that no IR shows, such as ``memset`` for a loop of zeros. Its objects are
64-bit Mach-O on macOS and ELF everywhere else, Windows included.
"""

from struct import Struct

# The fields that are read from each record. Pad bytes stand for the others.
_ELF_HEADER = Struct("=40xQ12xH")  # e_shoff, e_shnum
_ELF_SECTION = Struct("=4xI16xQQI20x")  # sh_type, sh_offset, sh_size, sh_link
_ELF_SYMBOL = Struct("=I2xH16x")  # st_name, st_shndx
_SHT_SYMTAB = 2

_MACH_O_HEADER_BYTES = 32
_MACH_O_COMMAND = Struct("=II")  # cmd, cmdsize
_MACH_O_TABLE = Struct("=8xIII")  # symoff, nsyms, stroff
_MACH_O_SYMBOL = Struct("=IxB2xQ")  # n_strx, n_sect, n_value
_LC_SYMTAB = 2


def imported_symbols(binary: bytes) -> set[str]:
    """Return the names, as C spells them, that the object uses but does not define."""
    starts = _in_elf(binary) if binary.startswith(b"\x7fELF") else _in_mach_o(binary)
    return {binary[start : binary.index(0, start)].decode() for start in starts}


def _in_elf(binary: bytes) -> list[int]:
    """Return where the names start of the symbols that are in no section."""
    sections = _records(_ELF_SECTION, binary, *_ELF_HEADER.unpack_from(binary))
    table = next(section for section in sections if section[0] == _SHT_SYMTAB)
    _, table_start, table_bytes, section_of_names = table
    _, names_start, _, _ = sections[section_of_names]

    count = table_bytes // _ELF_SYMBOL.size
    symbols = _records(_ELF_SYMBOL, binary, table_start, count)
    return [names_start + name for name, section in symbols if name and not section]


def _in_mach_o(binary: bytes) -> list[int]:
    """Like `_in_elf`, and past the underscore that Mach-O puts before each name."""
    place = _MACH_O_HEADER_BYTES
    while (command := _MACH_O_COMMAND.unpack_from(binary, place))[0] != _LC_SYMTAB:
        place += command[1]
    table_start, count, names_start = _MACH_O_TABLE.unpack_from(binary, place)

    # One with a value but no section is a common variable, which the linker allocates.
    return [
        names_start + name + 1
        for name, section, value in _records(_MACH_O_SYMBOL, binary, table_start, count)
        if not section and not value
    ]


def _records(layout: Struct, binary: bytes, start: int, count: int) -> list[tuple]:
    return list(layout.iter_unpack(binary[start : start + count * layout.size]))
