/* The Python module: check the arguments, and run the loops for this processor without the GIL.
   symsr/_numeric/compiled.py is its only caller. */

#include <Python.h>
#include <string.h>

#include "job.h"

/* The arguments of `run`, in order. The numbers of job.h follow them. */
enum {
    TASK, RESULTS, SLOPES, PIXELS_X, PIXELS_Y, MODES, CROSSTALK, POWERS, DARK_COUNTS, THERMAL,
    READOUT, FIRST_NUMBER
};
enum { ARGUMENTS = FIRST_NUMBER + NUMBERS };

/* The arrays of one call, which are held until it ends, and the numbers given as floats. */
typedef struct {
    Py_buffer views[ARGUMENTS];
    int count;
    double floats[NUMBERS];
} held;

static int refuse(const char *what) {
    if (!PyErr_Occurred()) PyErr_Format(PyExc_ValueError, "the extension was given wrong %s", what);
    return -1;
}

/* An array with that many axes (any if negative) and that size of entry; else NULL. */
static const Py_buffer *view(held *arrays, PyObject *object, int options, int axes, size_t entry) {
    Py_buffer *found = &arrays->views[arrays->count];
    if (PyObject_GetBuffer(object, found, options) < 0) return NULL;
    arrays->count++;
    return (axes < 0 || found->ndim == axes) && (size_t)found->itemsize == entry ? found : NULL;
}

/* The sorter or the camera; `matrices` becomes the number of rows in the crosstalk's table. */
static int read_instrument(PyObject *const *given, held *arrays, job *job, ptrdiff_t *matrices) {
    for (int k = 0; k < 2; k++) job->pixels[k] = PyLong_AsSsize_t(given[PIXELS_X + k]);
    job->outputs = job->pixels[0] * job->pixels[1];
    *matrices = 1;
    if (job->pixels[0]) return job->pixels[0] > 0 && job->pixels[1] > 0 ? 0 : refuse("pixels");

    const Py_buffer *modes = view(arrays, given[MODES], PyBUF_C_CONTIGUOUS, 2, sizeof(ptrdiff_t));
    if (!modes || modes->shape[0] != 2) return refuse("modes");
    job->outputs = job->modes = modes->shape[1];
    job->indices[0] = modes->buf;
    job->indices[1] = job->indices[0] + job->modes;
    for (ptrdiff_t k = 0; k < 2 * job->modes; k++)
        if (job->indices[0][k] < 0) return refuse("modes");
    if (given[CROSSTALK] == Py_None) return 0;

    const Py_buffer *table = view(arrays, given[CROSSTALK], PyBUF_C_CONTIGUOUS, 3, 2 * sizeof(double));
    if (!table || table->shape[2] != job->modes) return refuse("crosstalk");
    job->crosstalk = table->buf;
    job->outputs = table->shape[1];
    *matrices = table->shape[0];
    return 0;
}

static int read_numbers(PyObject *const *given, held *arrays, job *job) {
    for (int k = 0; k < NUMBERS; k++) {
        if (PyFloat_Check(given[k])) {
            arrays->floats[k] = PyFloat_AsDouble(given[k]);
            job->numbers[k] = (per_point){(const char *)&arrays->floats[k], 0};
            continue;
        }
        const Py_buffer *array = view(arrays, given[k], PyBUF_STRIDES, 1, sizeof(double));
        if (!array || array->shape[0] != job->points) return refuse("points");
        job->numbers[k] = (per_point){array->buf, array->strides[0]};
    }
    return 0;
}

static int check_rows(const job *job, int which, ptrdiff_t rows) {
    const per_point from = job->numbers[which];
    for (ptrdiff_t point = 0; point < job->points && (from.stride || !point); point++) {
        double row;
        memcpy(&row, from.data + point * from.stride, sizeof row);
        if (!(row >= 0 && row < (double)rows)) return refuse("rows");
    }
    return 0;
}

static int per_detector(const job *job, ptrdiff_t columns) {
    return columns == 1 || columns == job->detectors;
}

/* The detectors; `rows` becomes the number of rows in the tables of dark counts and of powers. */
static int read_detectors(PyObject *const *given, held *arrays, job *job, ptrdiff_t rows[2]) {
    job->detectors = job->outputs;
    rows[1] = 1;
    if (given[POWERS] != Py_None) {
        const Py_buffer *table = view(arrays, given[POWERS], PyBUF_C_CONTIGUOUS, 3, sizeof(double));
        if (!table || table->shape[2] != job->outputs || job->pixels[0]) return refuse("powers");
        job->powers = table->buf;
        job->detectors = table->shape[1];
        rows[1] = table->shape[0];
    }
    if (job->outputs < 1 || job->detectors < 1) return refuse("detectors");

    const Py_buffer *dark = view(arrays, given[DARK_COUNTS], PyBUF_C_CONTIGUOUS, 2, sizeof(double));
    if (!dark || !per_detector(job, dark->shape[1])) return refuse("dark counts");
    job->dark_counts = dark->buf;
    job->dark_columns = dark->shape[1];
    job->thermal = given[THERMAL] == Py_True;
    rows[0] = dark->shape[0];

    const Py_buffer *table = view(arrays, given[READOUT], PyBUF_C_CONTIGUOUS, 2, sizeof(double));
    if (!table || table->shape[0] != READOUT_ROWS || !per_detector(job, table->shape[1]))
        return refuse("readout");
    job->readout = table->buf;
    job->readout_columns = table->shape[1];
    return 0;
}

static int read_slopes(PyObject *given, job *job) {
    const Py_ssize_t count = PyBytes_Size(given);
    if (count < 1 || count > MOST_SLOPES) return refuse("slopes");
    job->slopes = PyBytes_AsString(given);
    job->slope_count = (int)count;
    for (int i = 0; i < count; i++)
        if ((unsigned char)job->slopes[i] >= MOST_SLOPES) return refuse("slopes");
    return 0;
}

static int read_job(PyObject *const *given, held *arrays, job *job) {
    const long chosen = PyLong_AsLong(given[TASK]);
    if (chosen < SENSITIVITY || chosen > JOINT) return refuse("task");
    job->task = (task)chosen;
    if (read_slopes(given[SLOPES], job) < 0) return -1;
    ptrdiff_t matrices, rows[2];
    if (PyErr_Occurred() || read_instrument(given, arrays, job, &matrices) < 0) return -1;
    if (read_detectors(given, arrays, job, rows) < 0) return -1;

    const int writable = PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE;
    const Py_buffer *results = view(arrays, given[RESULTS], writable, -1, sizeof(double));
    if (!results) return refuse("results");
    const ptrdiff_t rows_size = (6 + job->slope_count) * job->detectors;
    const ptrdiff_t sizes[] = {[SENSITIVITY] = 1, [WEIGHTS] = job->detectors,
                               [MOMENTS] = rows_size, [TERMS] = rows_size, [JOINT] = 2};
    job->results = results->buf;
    job->size = sizes[job->task];
    job->points = results->len / results->itemsize / job->size;

    if (read_numbers(given + FIRST_NUMBER, arrays, job) < 0) return -1;
    if (check_rows(job, CROSSTALK_ROW, matrices) < 0) return -1;
    return check_rows(job, DARK_ROW, rows[0]) < 0 ? -1 : check_rows(job, POWER_ROW, rows[1]);
}

/* The instruction sets that this processor has, the best one last. */
static struct {
    const char *name;
    loops *separation, *slopes;
} sets[3];
static int set_count, set_in_use;

static void add_set(const char *name, loops *separation, loops *slopes) {
    sets[set_count].name = name;
    sets[set_count].separation = separation;
    sets[set_count].slopes = slopes;
    set_in_use = set_count++;
}

void look_for_interrupt(watch *watch) {
    watch->work = 0;
    if (watch->is_interrupted) return;
    PyEval_RestoreThread(watch->thread);
    watch->is_interrupted = PyErr_CheckSignals() < 0;
    watch->thread = PyEval_SaveThread();
}

static PyObject *run(PyObject *module, PyObject *const *given, Py_ssize_t count) {
    (void)module;
    held arrays;
    watch watch = {0};
    job job = {.watch = &watch};
    arrays.count = 0;
    int status = count == ARGUMENTS ? read_job(given, &arrays, &job) : refuse("arguments");
    if (status == 0) {
        watch.thread = PyEval_SaveThread();
        status = (job.task < MOMENTS ? sets[set_in_use].separation : sets[set_in_use].slopes)(&job);
        PyEval_RestoreThread(watch.thread);
        if (status < 0) PyErr_NoMemory();
        if (watch.is_interrupted) status = -1;
    }
    while (arrays.count) PyBuffer_Release(&arrays.views[--arrays.count]);
    return status < 0 ? NULL : Py_NewRef(Py_None);
}

static PyObject *use(PyObject *module, PyObject *name) {
    (void)module;
    for (int k = 0; k < set_count && PyUnicode_Check(name); k++)
        if (PyUnicode_CompareWithASCIIString(name, sets[k].name) == 0) set_in_use = k;
    return PyUnicode_FromString(sets[set_in_use].name);
}

static PyMethodDef functions[] = {
    {"run", (PyCFunction)(void (*)(void))run, METH_FASTCALL, "Fill the results of a job."},
    {"use", use, METH_O, "Switch to an instruction set if it is there; return the one in use."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "loops", .m_methods = functions};

PyMODINIT_FUNC PyInit_loops(void) {
    set_count = 0;
    add_set("baseline", separation_baseline, slopes_baseline);
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        add_set("AVX2", separation_avx2, slopes_avx2);
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
            add_set("AVX-512", separation_avx512, slopes_avx512);
    }
#endif
    PyObject *module = PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
    /* Calls share nothing but the instruction set, which only tests and benchmarks switch. */
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    PyObject *fingerprint = module ? PyLong_FromUnsignedLong(FINGERPRINT) : NULL;
    if (module && PyModule_AddObjectRef(module, "FINGERPRINT", fingerprint) < 0) Py_CLEAR(module);
    Py_XDECREF(fingerprint);
    return module;
}
