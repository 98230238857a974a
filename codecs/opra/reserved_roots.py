"""The roots that OPRA reserves for tests. Nothing trades in them."""

_NAMED = (
    "ATEST CBO CBX CTEST IGZ MTEST NTEST PTEST ZBZX ZEXIT ZIEXT ZTEST ZTST ZVV ZXIET ZZK "
    "ZAZZT ZBZZT ZCZZT ZJZZT ZVZZC ZVZZT ZWZZT ZXZZT"
)
TEST_ROOTS = (*_NAMED.split(), *(f"{n:02}{letter}" for n in range(1, 13) for letter in "ANPVZ"))
