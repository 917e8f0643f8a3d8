/* The least that a host can do: block in read, and write the same bytes back.  echo SOURCE */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

static int open_source(const char *source)
{
    int port, on = 1;
    if (sscanf(source, "tcp://127.0.0.1:%d", &port) != 1)
        return open(source, O_RDWR | O_NOCTTY);
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    int link = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(link, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return connect(link, (struct sockaddr *)&address, sizeof address) == 0 ? link : -1;
}

int main(int count, char **arguments)
{
    int link = count == 2 ? open_source(arguments[1]) : -1;
    char bytes[256];
    ssize_t length;
    while ((length = read(link, bytes, sizeof bytes)) > 0 && write(link, bytes, length) == length)
        ;
    return link < 0;
}
