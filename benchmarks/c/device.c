/* An instrument with next to no overhead of its own.
 *
 *   device pty|tcp BOOT_MS lockstep SAMPLES PAUSE_US each sample follows the last answer by so long
 *   device pty|tcp BOOT_MS send FILE REPEATS RATE_HZ the file's lines; a rate of 0 is flat out
 *
 * It prints its SOURCE, then "started", then in lock step each round trip in nanoseconds. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_S 1000000000L
#define LONGEST_LIFE_S 300

static void insist(int is_well, const char *what)
{
    if (!is_well) {
        perror(what);
        exit(1);
    }
}

static long now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * NS_PER_S + now.tv_nsec;
}

static void write_all(int link, const char *bytes, size_t length)
{
    for (ssize_t written; length > 0; bytes += written, length -= written)
        insist((written = write(link, bytes, length)) > 0, "write");
}

static int await_pty(void)
{
    int master = posix_openpt(O_RDWR | O_NOCTTY);
    insist(master >= 0 && grantpt(master) == 0 && unlockpt(master) == 0, "pty");
    int slave = open(ptsname(master), O_RDWR | O_NOCTTY);
    struct termios settings;
    tcgetattr(slave, &settings);
    cfmakeraw(&settings);
    tcsetattr(slave, TCSANOW, &settings);
    close(slave); /* From here the master is hung up until the host opens the other end. */
    puts(ptsname(master));
    struct pollfd watched = {master, 0, 0};
    while (poll(&watched, 1, 0) > 0)
        usleep(2000);
    return master;
}

static int await_tcp(void)
{
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {0}};
    struct sockaddr *generic = (struct sockaddr *)&address;
    socklen_t size = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    insist(bind(listener, generic, size) == 0 && listen(listener, 1) == 0, "listen");
    getsockname(listener, generic, &size);
    printf("tcp://127.0.0.1:%d\n", ntohs(address.sin_port));
    int link = accept(listener, NULL, NULL);
    setsockopt(link, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return link;
}

/* The plant is stable even when its output is echoed back as its input. */
static void lockstep(int link, long samples, long pause_us)
{
    long *round_trips_ns = calloc(samples, sizeof(long));
    double y = 0.0;
    for (long sample = 0; sample < samples; sample++) {
        char line[64], answer[256];
        int length = snprintf(line, sizeof line, "%.4f\n", y);
        ssize_t heard = 0, fresh;
        if (pause_us > 0)
            usleep(pause_us);
        long sent_ns = now_ns();
        write_all(link, line, length);
        do {
            insist((fresh = read(link, answer + heard, sizeof answer - 1 - heard)) > 0, "read");
            heard += fresh;
        } while (answer[heard - 1] != '\n');
        round_trips_ns[sample] = now_ns() - sent_ns;
        answer[heard] = 0;
        y = 0.8 * y + 0.1 * atof(answer) + 0.01 * (drand48() - 0.5);
    }
    for (long sample = 0; sample < samples; sample++)
        printf("%ld ", round_trips_ns[sample]);
    puts("");
}

static void send_file(int link, const char *path, long repeats, double rate_hz)
{
    int file = open(path, O_RDONLY);
    size_t size = lseek(file, 0, SEEK_END);
    const char *text = mmap(NULL, size, PROT_READ, MAP_PRIVATE, file, 0), *end = text + size;
    insist(text != MAP_FAILED && end[-1] == '\n', path);
    long origin_ns = now_ns(), sent = 0;
    while (repeats-- > 0)
        for (const char *from = text, *to = end; from < end; from = to) {
            if (rate_hz > 0) {
                long due_ns = origin_ns + (long)(sent++ * (NS_PER_S / rate_hz));
                struct timespec due = {due_ns / NS_PER_S, due_ns % NS_PER_S};
                clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
                to = (const char *)memchr(from, '\n', end - from) + 1;
            }
            write_all(link, from, to - from);
        }
    /* Closing a pty would discard what the host has not read yet. */
    for (char rest[256]; read(link, rest, sizeof rest) > 0;)
        ;
}

int main(int count, char **arguments)
{
    insist(count == 6 || count == 7, "usage");
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    alarm(LONGEST_LIFE_S);
    setlinebuf(stdout);
    int link = strcmp(arguments[1], "pty") == 0 ? await_pty() : await_tcp();
    usleep(1000 * atol(arguments[2]));
    puts("started");
    if (count == 7) {
        send_file(link, arguments[4], atol(arguments[5]), atof(arguments[6]));
    } else {
        lockstep(link, atol(arguments[4]), atol(arguments[5]));
        pause(); /* A controller still has its safe output to send. */
    }
    return 0;
}
