"""The numbers by which the kernel and the Python around it name things."""

NONE = -1
NEVER = 2**62

# Why the kernel returned.
PAUSED, NEEDS_WINDOW, FINISHED = range(3)

# What went wrong. `Machine.culprit` is an instruction, a transition, a formula or an activity.
BAD_OPERATION, BAD_WEIGHT, BAD_VALUE, BAD_DURATION, OUT_OF_BOUNDS = range(5)
NEVER_FITS, TIME_STANDS, TOO_MANY_TOKENS = range(5, 8)

# What is due on the agenda.
TASK_DUE, LINE_DUE, BATCH_DUE, CREW_DUE = range(4)

# The stages of a task. From COMPLETED on it is over.
WAITING, GATHERING, QUEUED, WORKING, PAUSING, COMPLETED, DROPPED = range(7)

# What running work does when its calendar closes.
PAUSE, FINISH, RESTART, SKIP, ABORT = range(5)

# A job has this in place of a calendar when it must look at its resources' at every change.
STEPWISE = -2

# How a case ended, as in the Log.
DONE, STUCK, CUT, OPEN, ABORTED = range(5)
IN_PROGRESS = -1

ADMISSION = 0  # the queue of cases that wait for the process's capacity
LAST_REGISTER, RESOURCE_REGISTER = range(2)

FEW = 16  # up to so many crews or handovers are looked at one by one

MOST_REDRAWS = 10_000
MOST_RESTARTS = 1_000
MOST_AT_ONCE = 200_000
MOST_TOKENS = 2_000_000_000
LONGEST_DURATION = 3.0e17  # in microseconds, about 9,500 years

# Instructions. `out`, `a`, `b` and `c` are registers unless a comment says otherwise.
RETURN = 0
MOVE = 1
JUMP = 2  # to instruction b
JUMP_UNLESS = 3  # to instruction b, unless a is true
SWITCH = 4  # over the next `a` instructions
ADD, SUBTRACT, MULTIPLY, DIVIDE = range(5, 9)
ADD_PRODUCT = 9  # a + b * c
EQUAL, UNEQUAL, LESS, AT_MOST, NOT = range(10, 15)
DATA = 15  # the case's datum number a
CELL = 16  # the case's cell number a
MISSING, ELAPSED, NOW, WIP = range(17, 21)
PICK = 21  # register number b, plus the value of a
REDRAW = 22  # back to instruction `out`, unless b <= a <= c
QUEUE = 23  # of pool number a
HOUR, WEEKDAY, REMAINDER, POWER, LEAST, GREATEST = range(24, 30)
ABS, NEAREST, FLOOR, CEIL, SQRT, EXP, LN, LOG10, LOGISTIC = range(30, 39)
POSITION = 39  # a as an index into a list of length number b
FIND = 40  # where a is among the c rising values from register number b on, or -1
RANK = 41  # of text a, in alphabetical order
FAIL = 42
UNIFORM, INTEGER, NORMAL, LOGNORMAL, EXPONENTIAL, GAMMA = range(43, 49)
WEIBULL, TRIANGULAR, POISSON, CHANCE = range(49, 53)
CHOOSE = 53  # an index, by the c running totals of weights from register number b on
QUANTILES = 54  # between the c values from register number b on
