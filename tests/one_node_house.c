/* A house of one node as an FMU for co-simulation, by FMI 2 and 3. Each step is solved exactly.
 *
 *     C dT/dt = Q - UA (T - TOut)
 *
 * Its own control gives the heat that would hold the setpoint in the steady state. The compressor's
 * speed can overwrite that. The order of the variables is that of VARIABLES in small_fmu.py.
 */
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    UA, C, T_OUT, Q_MIN, FAULT_TIME, FAULT, SPEED, SPEED_ON, T_SET, T_SET_ON, BOOST,
    T_ROOM, T_FLOW, Q, P_COMPRESSOR, P_FAN, P_RAMP, STORED, LOST, COUNT
};
enum { ERROR = 1, CRASH, NOT_A_NUMBER, HANG };
typedef void (*Log2)(void *, const char *, int, const char *, const char *, ...);
typedef void (*Log3)(void *, int, const char *, const char *);
typedef struct { double v[COUNT]; Log2 log2; Log3 log3; } House;

static House *create(Log2 log2, Log3 log3) {
    House *house = malloc(sizeof(House));
    *house = (House){{[UA] = 200, [C] = 3.6e7, [T_OUT] = 273.15, [T_SET] = 293.15,
                      [T_ROOM] = 288.15}, log2, log3};
    return house;
}

static int update(double *v, double time) {
    double target = (v[T_SET_ON] ? v[T_SET] : 293.15) + v[BOOST];
    double driven = v[SPEED] > 0 ? v[Q_MIN] + v[SPEED] * (10000 - v[Q_MIN]) : 0;
    v[Q] = v[SPEED_ON] ? driven : v[UA] * (target - v[T_OUT]);
    v[T_FLOW] = v[T_ROOM] + v[Q] / 500;
    v[P_COMPRESSOR] = v[Q] / 4;
    v[P_FAN] = v[Q] > 0 ? 100 : 0;
    v[P_RAMP] = time;
    v[STORED] = v[C] * (v[T_ROOM] - 273.15);
    return 0;
}

static int step(House *house, double time, double length) {
    double *v = house->v, before = v[T_ROOM];
    switch (time >= v[FAULT_TIME] ? (int)v[FAULT] : 0) {
    case ERROR:
        if (house->log2) house->log2(NULL, "house", 3, "error", "the pipe has %s", "frozen");
        else house->log3(NULL, 3, "error", "the pipe has frozen");
        return 3;
    case CRASH: raise(SIGKILL); break;
    case NOT_A_NUMBER: before = NAN; break;
    case HANG: fputs("stuck\n", stderr); for (;;) pause();
    }
    update(v, time);
    double steady = v[T_OUT] + v[Q] / v[UA];
    v[T_ROOM] = steady + (before - steady) * exp(-length * v[UA] / v[C]);
    v[LOST] += v[Q] * length - v[C] * (v[T_ROOM] - before);
    return update(v, time + length);
}

#define ACCESS(VERSION, NAME, TYPE) \
    int VERSION##Get##NAME(House *house, const unsigned *at, size_t n, TYPE *values) { \
        while (n--) values[n] = house->v[at[n]]; \
        return 0; \
    } \
    int VERSION##Set##NAME(House *house, const unsigned *at, size_t n, const TYPE *values) { \
        while (n--) house->v[at[n]] = values[n]; \
        return 0; \
    }
ACCESS(fmi2, Real, double) ACCESS(fmi2, Integer, int) ACCESS(fmi2, Boolean, int)
ACCESS(fmi3, Float64, double) ACCESS(fmi3, Int32, int) ACCESS(fmi3, Boolean, bool)

House *fmi2Instantiate(char *name, int type, char *guid, char *resources, Log2 *callbacks) {
    return create(*callbacks, NULL);
}
int fmi2SetupExperiment(House *house, int has_tolerance, double tolerance, double start) {
    return update(house->v, start);
}
int fmi2EnterInitializationMode(House *house) { return 0; }
int fmi2ExitInitializationMode(House *house) { return 0; }
int fmi2DoStep(House *house, double time, double length) { return step(house, time, length); }

House *fmi3InstantiateCoSimulation(char *name, char *token, char *resources, bool visible,
                                   bool logs, bool events, bool early, unsigned *needed, size_t n,
                                   void *environment, Log3 log) {
    return create(NULL, log);
}
int fmi3EnterInitializationMode(House *house, bool has_tolerance, double tolerance, double start) {
    return update(house->v, start);
}
int fmi3ExitInitializationMode(House *house) { return 0; }
int fmi3DoStep(House *house, double time, double length) { return step(house, time, length); }
